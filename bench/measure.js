// One measurement in this process, printed as JSON: node --expose-gc measure.js CONTENDER WORKLOAD SIZE
const [contender, workload, size] = process.argv.slice(2);
const { [workload]: measure, needsWarmUp = true } = await import(`./contenders/${contender}.js`);

// Every contender gets the same warm-up, so that the compiler's work is not in the figure.
if (needsWarmUp) await measure(Math.min(Number(size), 20_000));
globalThis.gc();
console.log(JSON.stringify(await measure(Number(size))));
