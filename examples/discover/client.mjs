async function ask(method, verb, { address, key, value, failure, signal }) {
  const response = await fetch(`http://${address}/${verb}/${key}`, { method, body: value, signal });
  const text = await response.text();
  if (response.ok) return text;
  if (method === 'GET' && text === 'VALUE IS EMPTY') return null;
  // These two come before Raft sees the request.
  throw ['NOT MASTER', 'NOT READY'].includes(text) ? failure(text) : new Error(text);
}

export const read = (call) => ask('GET', 'Get', call);
export const write = (call) => ask('POST', 'Set', call);
