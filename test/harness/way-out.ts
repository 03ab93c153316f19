/** The commands that a message about a damaged home gives under the purpose that contains these words. */
export function wayOut(message, purpose) {
  const lines = message.split('\n');
  const at = lines.findIndex((line) => line.includes(purpose) && line.endsWith(':'));
  if (at < 0) throw new Error(`There is no way out for "${purpose}" in:\n${message}`);
  return lines[at + 1].trim();
}

/** Runs a way out in a shell, with its placeholders filled in. One that ends in "up" resolves once the server is ready. */
export function followWayOut(server, message, purpose, placeholders = {}) {
  const script = wayOut(message, purpose).replace(
    /\b(FILE|URL|COPY)\b/g,
    (word) => `'${placeholders[word]}'`,
  );
  const words = ['bash', '-c', `wiretown() { ${server.command.join(' ')} "$@"; }; ${script}`];
  return /wiretown up\b/.test(script)
    ? server.start(server.host.spawn(words, { env: server.env, all: true }))
    : server.host.run(...words);
}
