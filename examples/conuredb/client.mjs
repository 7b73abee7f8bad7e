async function ask(method, { address, key, value, failure, signal }, query = '') {
  const send = (to) => fetch(`http://${to}/kv?key=${key}${query}`, { method, body: value, signal });
  let response = await send(address);
  // A follower does nothing, and names the leader's Raft address if it knows one.
  const leader = response.status === 409 && (await response.json()).leader;
  if (leader) response = await send(leader.replace(':7001', ':8081'));
  if (response.status === 409) throw failure('not the leader');
  const text = (await response.text()).trim();
  if (response.status === 404 && text === 'key not found') return null;
  if (!response.ok) throw new Error(text);
  return text;
}

export const read = (call) => ask('GET', call);
export const staleRead = (call) => ask('GET', call, '&stale=true');
export const write = (call) => ask('PUT', call);
