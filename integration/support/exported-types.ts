import ts from 'typescript';

const { ObjectFlags, SymbolFlags, TypeFlags } = ts;
const OPTIONS = {
  strict: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2023.d.ts'],
  types: ['node'],
};

const isFrom = (pattern, symbol) =>
  symbol?.declarations?.some((node) => pattern.test(node.getSourceFile().fileName));
/** TypeBox only computes types of ours. */
const isForeign = (symbol) => isFrom(/node_modules\/(?!@sinclair)/, symbol);
const byName = (a, b) => (a.name < b.name ? -1 : 1);

/**
 * Spells out what each entry point exports, down to the types of Node and of other packages.
 * So a change shows even if it is made in a type that has no public name.
 */
export function exportedTypes(files) {
  const program = ts.createProgram(files, OPTIONS);
  const checker = program.getTypeChecker();
  return files.map((file) => {
    const exported = exportsOf(checker, program.getSourceFile(file));
    const names = new Map(
      exported
        .filter(({ type }) => type.flags & TypeFlags.StructuredType)
        .map(({ name, type }) => [type, name]),
    );
    const { spellOut, membersOf } = speller(checker, names);
    const lines = exported.flatMap(({ name, type }) =>
      isShape(type)
        ? membersOf(type, [type]).map((member) => `${name} { ${member} }`)
        : `${name} = ${spellOut(type, [])}`,
    );
    return lines.join('\n');
  });
}

function exportsOf(checker, file) {
  return checker
    .getExportsOfModule(checker.getSymbolAtLocation(file))
    .sort(byName)
    .flatMap((alias) => {
      const { name } = alias;
      const symbol = checker.getAliasedSymbol(alias);
      if (!(symbol.flags & SymbolFlags.Type)) return [{ name, type: checker.getTypeOfSymbol(symbol) }];
      const statics =
        symbol.flags & SymbolFlags.Class
          ? [{ name: `typeof ${name}`, type: checker.getTypeOfSymbol(symbol) }]
          : [];
      return [{ name, type: checker.getDeclaredTypeOfSymbol(symbol) }, ...statics];
    });
}

/** An object whose members are ours to list. */
const isShape = (type) =>
  type.flags & (TypeFlags.Object | TypeFlags.Intersection) &&
  (type.objectFlags & ObjectFlags.Mapped || !isForeign(type.symbol));

/** `names` has the types that stand for themselves, and `within` those that are being spelled out. */
function speller(checker, names) {
  const plain = (type) => checker.typeToString(type, undefined, ts.TypeFormatFlags.NoTruncation);
  const write = (type, within) =>
    names.get(type) ?? (within.includes(type) ? 'itself' : spellOut(type, within));

  function spellOut(type, outer) {
    const within = [...outer, type];
    const each = (types) => types.map((one) => write(one, within));
    if (type.isUnion())
      return [...new Set(each(type.types))]
        .sort()
        .join(' | ')
        .replace(/^false \| true\b/, 'boolean');
    if (checker.isTupleType(type)) return `[${each(checker.getTypeArguments(type)).join(', ')}]`;
    if (isShape(type)) return `{ ${membersOf(type, within).join('; ')} }`;
    if (isFrom(/fastify/, type.symbol)) return type.symbol.name;
    if (!(type.objectFlags & ObjectFlags.Reference && type.target.typeParameters)) return plain(type);
    return `${type.symbol.name}<${each(checker.getTypeArguments(type).slice(0, type.target.typeParameters.length)).join(', ')}>`;
  }

  function membersOf(type, within) {
    const field = (symbol, isOptional) =>
      `${symbol.name.replace(/^__@(\w+)@\d+$/, '[Symbol.$1]')}${isOptional ? '?' : ''}: ${write(checker.getTypeOfSymbol(symbol), within)}`;
    const call = (signature) => {
      const parameters = signature.parameters.map((one) =>
        field(one, checker.isOptionalParameter(one.valueDeclaration)),
      );
      return `(${parameters.join(', ')}): ${write(signature.getReturnType(), within)}`;
    };
    return [
      ...type.getCallSignatures().map(call),
      ...type.getConstructSignatures().map((signature) => `new ${call(signature)}`),
      ...checker
        .getIndexInfosOfType(type)
        .map((info) => `[${plain(info.keyType)}]: ${write(info.type, within)}`),
      ...checker
        .getPropertiesOfType(type)
        .filter((member) => !isFrom(/@types\/node/, member) && member.name !== 'prototype')
        .sort(byName)
        .map((member) => field(member, member.flags & SymbolFlags.Optional)),
    ];
  }

  return { spellOut, membersOf };
}
