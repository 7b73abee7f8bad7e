// `npm run demo`. With --install-only, as `npm test` calls it, it stops once the host is ready.
import { reportFailure } from '../cli/failure.js';
import { installMissingPackages } from './install.js';
import { tour } from './tour.js';

try {
  await installMissingPackages();
  if (!process.argv.includes('--install-only')) await tour();
} catch (error) {
  process.exitCode = reportFailure(error, process.argv.includes('--debug'));
}
