// Its arguments are the bug, the write at which that strikes, and the replica that has it.
async function send({ address, signal, args }, method, path) {
  const response = await fetch(`http://${address}/${path}?${args.join(',')}`, { method, signal });
  return response.json();
}

export const read = (call) => send(call, 'GET', call.key);
export const write = (call) => send(call, 'PUT', `${call.key}/${call.value}`);
