/** Each is a file NAME.yaml under templates/profiles. */
export const BUILT_IN_PROFILES = ['allocdb', 'etcd', 'dqlite'] as const;

export function isBuiltIn(profile: string): boolean {
  return BUILT_IN_PROFILES.some((name) => name === profile);
}
