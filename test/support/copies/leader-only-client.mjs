export { read, write } from './client.mjs';
