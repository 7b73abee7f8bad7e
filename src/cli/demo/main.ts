// `npm run demo`. With --install-only, as `npm test` calls it, it stops once the host is ready.
import { enableDebugging } from '../common.js';
import { runMain } from '../run-main.js';
import { installMissingPackages } from './install.js';
import { showDemo } from './show.js';

runMain(async () => {
  if (process.argv.includes('--debug')) enableDebugging();
  await installMissingPackages();
  if (!process.argv.includes('--install-only')) await showDemo();
});
