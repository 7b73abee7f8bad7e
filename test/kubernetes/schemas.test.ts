import { describe, expect, test } from 'vitest';
import { schemaErrors, WHY_NO_SCHEMAS } from '../support/kubernetes-schemas.js';

const job = () => ({
  apiVersion: 'batch/v1',
  kind: 'Job',
  metadata: { name: 'a' },
  spec: {
    completions: 2,
    template: { spec: { containers: [{ name: 'a', resources: { limits: { memory: '1Gi' } } }] } },
  },
});

const machine = () => ({
  apiVersion: 'kubevirt.io/v1',
  kind: 'VirtualMachine',
  metadata: { name: 'a' },
  spec: {
    dataVolumeTemplates: [{ metadata: { name: 'a' }, spec: { source: { blank: {} } } }],
    template: { spec: { domain: { devices: { interfaces: [{ name: 'a', bridge: {} }] } } } },
  },
});

const secret = () => ({ apiVersion: 'v1', kind: 'Secret', data: { a: 'YQ==' } });

const pod = (manifest) => manifest.spec.template.spec;
const container = (manifest) => pod(manifest).containers[0];

describe.for([
  [
    'kubernetes',
    [
      [job, (it) => (it.spec.shards = 2), '.spec: unknown field shards'],
      [job, (it) => (container(it).user = 1), 'containers[0]: unknown field user'],
      [job, (it) => (it.spec.completions = '2'), '.spec.completions: should be integer'],
      [job, (it) => (it.spec.completions = 2 ** 31), 'should match format "int32"'],
      [job, (it) => (container(it).args = [1]), 'args[0]: should be string'],
      [job, (it) => (container(it).resources.limits.memory = '1GB'), 'should match pattern'],
      [job, (it) => delete container(it).name, "required property 'name'"],
      [job, (it) => (it.apiVersion = 'v1'), 'no schema for Job of v1'],
      [secret, (it) => (it.data.a = 'not base64'), 'should match format "byte"'],
    ],
  ],
  [
    'kubevirt',
    [
      [machine, (it) => (pod(it).domain.ram = 1), 'domain: unknown field ram'],
      [machine, (it) => (pod(it).domain.devices.interfaces[0].bridge.a = 1), 'unknown field a'],
      [machine, (it) => (it.spec.dataVolumeTemplates[0].spec.size = 1), 'unknown field size'],
      [machine, (it) => (it.spec.running = 'yes'), '.spec.running: should be boolean'],
      [machine, (it) => delete pod(it).domain, "required property 'domain'"],
      [machine, (it) => (it.kind = 'Machine'), 'no schema for Machine'],
    ],
  ],
])('the schemas of %s', ([api, cases]) => {
  test.for(cases)('refuse a manifest with "$2"', ([make, spoil, problem], { skip }) => {
    skip(WHY_NO_SCHEMAS[api] !== undefined, WHY_NO_SCHEMAS[api]);
    const manifest = make();
    expect(schemaErrors(manifest)).toEqual([]);
    spoil(manifest);
    expect(schemaErrors(manifest)).toEqual([expect.stringContaining(problem)]);
  });
});
