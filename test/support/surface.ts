// What users depend on, as a map from a subject to its parts. As text, each line is `subject: part part`.
import { dirname } from 'node:path';
import ts from 'typescript';

/** Each export of an `index.d.ts`, with its public members or the strings of its union. */
export function librarySurface(index) {
  const program = ts.createProgram([index], {
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ESNext,
    strict: true,
  });
  const checker = program.getTypeChecker();
  const isPublic = (declaration) =>
    declaration.getSourceFile().fileName.startsWith(dirname(index)) &&
    !(ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.NonPublicAccessibilityModifier);
  const partsOf = (type) => {
    if (type.isUnion()) return type.types.flatMap(partsOf);
    if (type.isStringLiteral()) return [`'${type.value}'`];
    // A member of a mapped type has no declaration.
    const members = type
      .getProperties()
      .filter(({ declarations }) => declarations?.some(isPublic) ?? true);
    return members.map((member) => checker.symbolToString(member));
  };

  const surface = {};
  const module = checker.getSymbolAtLocation(program.getSourceFile(index));
  for (const exported of checker.getExportsOfModule(module)) {
    const isAlias = exported.flags & ts.SymbolFlags.Alias;
    const symbol = isAlias ? checker.getAliasedSymbol(exported) : exported;
    const isValue =
      symbol.flags & ts.SymbolFlags.Value &&
      !exported.declarations.some(ts.isTypeOnlyImportOrExportDeclaration);
    if (isValue) surface[`value ${exported.name}`] = partsOf(checker.getTypeOfSymbol(symbol));
    if (symbol.flags & ts.SymbolFlags.Type)
      surface[`type ${exported.name}`] = partsOf(checker.getDeclaredTypeOfSymbol(symbol));
  }
  return surface;
}

/** A command and all below it, each with its arguments by position, its flags and their choices. */
export function commandSurface(command, subject = 'command') {
  const withChoices = (name, { argChoices = [] }) => [
    name,
    ...argChoices.map((choice) => `${name}=${choice}`),
  ];
  const positions = command.registeredArguments.flatMap((argument, index) => {
    const position = `${index + 1}${argument.variadic ? '...' : ''}`;
    return withChoices(argument.required ? `<${position}>` : `[${position}]`, argument);
  });
  const flags = command.options.flatMap((option) => {
    const value = option.required ? '<>' : option.optional ? '[]' : '';
    const suffix = `${value}${option.variadic ? '...' : ''}${option.mandatory ? '!' : ''}`;
    const names = [option.short, option.long].filter(Boolean);
    return names.flatMap((name) => withChoices(`${name}${suffix}`, option));
  });
  const below = command.commands.map((each) => commandSurface(each, `${subject} ${each.name()}`));
  return Object.assign({ [subject]: [...positions, ...flags] }, ...below);
}

export function parseSurface(text) {
  const lines = text.split('\n').filter((line) => line !== '' && !line.startsWith('#'));
  return Object.fromEntries(
    lines.map((line) => {
      const [, subject, parts] = /^([^:]+):(.*)$/.exec(line);
      return [subject, parts.split(' ').filter(Boolean)];
    }),
  );
}
