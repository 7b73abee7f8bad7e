// The switch in a process of its own, between the two sockets named. It takes rules as messages.
import { Switch } from '../../src/machines/network/switch.js';
import { portsOf } from '../machines/network/wire.js';

const hub = new Switch(portsOf([0, 1]));
process.on('message', (rules) => {
  hub.setRules(rules);
  process.send('in force');
});
process.on('disconnect', () => hub.close());
await Promise.all(process.argv.slice(2).map((path, id) => hub.connect(id, path)));
