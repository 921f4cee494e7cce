// A behaviour, which runs the same under `thread:` and `fork:`.
export async function run(self, queue) {
  self.defer(() => console.log(`closed ${queue}`));
  for (let round = 1; ; round++) {
    console.log(`checking ${queue}, round ${round}`);
    await self.sleep(10_000);
  }
}
