async function send({ address, signal }, method, path) {
  const response = await fetch(`http://${address}/${path}`, { method, signal });
  return response.json();
}

export const read = (call) => send(call, 'GET', `read/${call.key}`);
export const staleRead = (call) => send(call, 'GET', `local/${call.key}`);
export const write = (call) => send(call, 'PUT', `write/${call.key}/${call.value}`);
