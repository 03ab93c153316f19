/** One word of a systemd unit file. */
export function quoteForSystemd(text: string): string {
  if (/[\p{Cc}$"\\]/u.test(text))
    throw new Error(`A systemd unit cannot name the path ${JSON.stringify(text)}.`);
  return `"${text.replaceAll('%', '%%')}"`;
}
