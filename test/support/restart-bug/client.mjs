async function send({ address, signal }, method, path) {
  const response = await fetch(`http://${address}/${path}`, { method, signal });
  return response.json();
}

export const read = (call) => send(call, 'GET', call.key);
export const write = (call) => send(call, 'PUT', `${call.key}/${call.value}`);
