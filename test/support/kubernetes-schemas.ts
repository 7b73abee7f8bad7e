import { readFileSync } from 'node:fs';
import Ajv from 'ajv';

const { KUBERNETES_OPENAPI, KUBEVIRT_OPENAPI } = process.env;

/** Why manifests cannot be validated here, by whose schemas they need. Undefined if they can. */
export const WHY_NO_SCHEMAS = {
  kubernetes: KUBERNETES_OPENAPI ? undefined : 'KUBERNETES_OPENAPI is not set',
  kubevirt:
    KUBERNETES_OPENAPI && KUBEVIRT_OPENAPI
      ? undefined
      : 'KUBERNETES_OPENAPI and KUBEVIRT_OPENAPI are not both set',
};

/** Objects that hold anything. KubeVirt's others without properties, like `bridge: {}`, hold nothing. */
const FREE_FORM = /\.(RawExtension|FieldsV1|Patch|JSON)$/;

const FORMATS = {
  int32: { type: 'number', validate: (value) => (value | 0) === value },
  byte: (text) => Buffer.from(text, 'base64').toString('base64') === text,
};

/** The grammar is only in the words of its description. */
const QUANTITY = {
  type: ['string', 'number'],
  pattern: '^[+-]?(\\d+\\.?\\d*|\\.\\d+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?\\d+)?$',
};

/** What the real OpenAPI schemas hold against a manifest, as `PATH: problem`. Empty if it passes. */
export function schemaErrors(manifest) {
  const { apiVersion, kind } = manifest;
  const api = apiVersion === 'kubevirt.io/v1' ? kubevirt() : kubernetes();
  const name = api.definitionOf(apiVersion, kind);
  if (name === undefined) return [`: no schema for ${kind} of ${apiVersion}`];
  const validate = api.ajv.getSchema(`api#/definitions/${name}`);
  if (validate(manifest)) return [];
  return validate.errors.map(({ dataPath, keyword, message, params }) =>
    keyword === 'additionalProperties'
      ? `${dataPath}: unknown field ${params.additionalProperty}`
      : `${dataPath}: ${message}`,
  );
}

const kubernetes = once(() => {
  const { ajv, definitions } = load('KUBERNETES_OPENAPI');
  const definitionOf = (apiVersion, kind) =>
    Object.keys(definitions).find((name) =>
      definitions[name]['x-kubernetes-group-version-kind']?.some(
        (it) => it.kind === kind && [it.group, it.version].filter(Boolean).join('/') === apiVersion,
      ),
    );
  return { ajv, definitionOf };
});

const kubevirt = once(() => {
  const { ajv, definitions } = load('KUBEVIRT_OPENAPI');
  const definitionOf = (_, kind) =>
    definitions[`v1.${kind}`]?.properties?.kind ? `v1.${kind}` : undefined;
  return { ajv, definitionOf };
});

function load(variable) {
  const file = process.env[variable];
  if (!file) throw new Error(`${variable} is not set.`);
  const { definitions } = JSON.parse(readFileSync(file, 'utf8'));
  for (const [name, schema] of Object.entries(definitions)) {
    if (name.endsWith('.Quantity')) definitions[name] = QUANTITY;
    else if (name.endsWith('.IntOrString')) definitions[name] = { type: ['string', 'integer'] };
    else if (!FREE_FORM.test(name)) refuseUnknownFields(schema);
  }
  const ajv = new Ajv({
    allErrors: true,
    inlineRefs: false,
    validateSchema: false,
    unknownFormats: ['int64', 'float', 'double'],
    formats: FORMATS,
  });
  return { ajv: ajv.addSchema({ definitions }, 'api'), definitions };
}

/** OpenAPI leaves objects open, and the API server's strict field validation closes them. */
function refuseUnknownFields(schema) {
  if (schema.type === 'object') schema.additionalProperties ??= false;
  const inner = [
    schema.items,
    schema.additionalProperties,
    ...Object.values(schema.properties ?? {}),
  ];
  inner.filter((it) => typeof it === 'object').forEach(refuseUnknownFields);
}

function once(make) {
  let value;
  return () => (value ??= make());
}
