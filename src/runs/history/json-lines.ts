export const HEADER = { format: 'allocdb-qemu-testbed-history', version: 1 };
