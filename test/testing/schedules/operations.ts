/** What a service with every kind of operation offers. */
export const OPERATIONS = {
  actions: [
    { name: 'compact', hasHeal: false, target: 'any', timeoutSeconds: 30 },
    { name: 'transfer', hasHeal: false, target: 'leader', timeoutSeconds: 30 },
    { name: 'slow-apply', hasHeal: true, target: 'follower', timeoutSeconds: 30 },
  ],
  membership: { initial: 3, min: 2, newIdentity: false },
  upgrades: ['/usr/local/bin/kv'],
};
