// The tests that start no thread, process or server, and wait for no real time.
module.exports = {
  ...require('../.mocharc.json'),
  spec: ['spec/{conformance,core,dynamic,observe,populator,supervisor}/**/*.spec.js'],
  ignore: [
    'spec/**/{disk-file,main,stray-errors,threads}.spec.js',
    'spec/observe/{alerts.spec.js,trouble.spec.js,dashboard/**}',
  ],
  parallel: true,
  jobs: 2,
};
