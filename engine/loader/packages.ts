/** The innermost installed package that a path lies in. */
export function packageOf(path: string): string | undefined {
  const found = [...path.matchAll(/node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)(?=[\\/])/g)].at(-1);
  return found?.[1]!.replace('\\', '/');
}

export function externalAdvice(name: string): string {
  return `Give the StreamingPipeline \`external: ['${name}']\`, and in \`layers\` a layer that holds it, built for Linux on arm64.`;
}

export function nativeCodeAdvice(name: string | undefined): string {
  return name === undefined
    ? `Native code cannot be bundled, so make a package of it. ${externalAdvice('its-name')}`
    : `${name} has native code, which cannot be bundled. ${externalAdvice(name)}`;
}
