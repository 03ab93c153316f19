/** Says where a database is without its password. */
export function describeUrl(url: string): string {
  const { host, pathname } = URL.canParse(url) ? new URL(url) : { host: '', pathname: '' };
  return `PostgreSQL${host ? ` at ${host}${pathname}` : ''}`;
}
