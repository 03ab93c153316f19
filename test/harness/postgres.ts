import { chmodSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Lab, until } from './lab.ts';
import { newCertificate } from './openssl.ts';

const BIN = `/usr/lib/postgresql/${Math.max(...readdirSync('/usr/lib/postgresql').map(Number))}/bin`;
const AS_POSTGRES = [
  'setpriv',
  '--reuid=postgres',
  '--regid=postgres',
  '--init-groups',
  'env',
  '-C',
  '/run/pg',
];

/** Debian's PostgreSQL on a lab host. Over TCP it takes nothing but TLS with a password. */
export async function startPostgres(host, socketFolder = '/run/pg') {
  const run = (...words) => host.run(...AS_POSTGRES, ...words);
  await host.run('install', '-d', '-o', 'postgres', '/run/pg');
  await run(`${BIN}/initdb`, '--no-sync', '--encoding=UTF8', '--locale=C.UTF-8', '--auth=trust', 'data');
  const names = `subjectAltName=DNS:localhost,IP:${host.address ?? '127.0.0.1'}`;
  await run(...newCertificate('data/server.key', 'data/server.crt', 'localhost', '-addext', names));
  await run(
    'bash',
    '-c',
    'printf "local all all trust\nhostssl all all all scram-sha-256\n" >data/pg_hba.conf',
  );
  const query = (text, database = 'postgres') =>
    run(`${BIN}/psql`, '-h', socketFolder, '-d', database, '-Atc', text);
  const start = async () => {
    host.spawn(
      [
        ...AS_POSTGRES,
        `${BIN}/postgres`,
        '-D',
        'data',
        '-k',
        socketFolder,
        '-c',
        'listen_addresses=*',
        '-c',
        'ssl=on',
      ],
      { stdout: 'ignore', stderr: 'ignore' },
    );
    await until('PostgreSQL', () => query('select 1').catch(() => false));
  };
  await start();
  await query("create role wiretown login password 'open sesame'");
  await query('create database town owner wiretown');
  const certificate = host.write('postgres.crt', await run('cat', 'data/server.crt'));
  return {
    url: `postgres://wiretown:open%20sesame@${host.address}/town?sslmode=verify-full&sslrootcert=${certificate}`,
    query,
    start,
    /** As in a crash: the next start recovers from the write-ahead log. */
    stop: () => run(`${BIN}/pg_ctl`, '-D', 'data', 'stop', '--mode=immediate'),
  };
}

/** SQL that sets how far the clock of `movableClockSql` is from the real one. */
export const moveClockSql = (offset) => `
  create or replace function moved.clock_timestamp() returns timestamptz language sql as
    'select pg_catalog.clock_timestamp() + ${offset} * interval ''1 millisecond'''`;

/** SQL that puts a clock of the test's in front of PostgreSQL's own, for connections that are made afterwards. */
export const movableClockSql = (database) => `
  create schema moved;
  grant usage on schema moved to public;
  ${moveClockSql(0)};
  alter database ${database} set search_path = public, moved, pg_catalog`;

/** Debian's PgBouncer beside `startPostgres`, with a database named after each pooling mode. Returns the URL for a mode. */
export async function startPgBouncer(host, postgres) {
  const config = [
    '[databases]',
    ...['session', 'transaction', 'statement'].map(
      (mode) => `${mode} = host=/run/pg dbname=town pool_mode=${mode}`,
    ),
    '[pgbouncer]',
    'listen_addr = *',
    'listen_port = 6432',
    'unix_socket_dir =',
    'auth_type = scram-sha-256',
    'auth_file = users.txt',
    'client_tls_sslmode = require',
    'client_tls_key_file = data/server.key',
    'client_tls_cert_file = data/server.crt',
    'server_login_retry = 1',
    'logfile = pgbouncer.log',
  ];
  const write = (name, text) => host.spawn([...AS_POSTGRES, 'tee', name], { input: `${text}\n` });
  await write('pgbouncer.ini', config.join('\n'));
  await write('users.txt', '"wiretown" "open sesame"');
  host.spawn([...AS_POSTGRES, 'pgbouncer', 'pgbouncer.ini'], { stdout: 'ignore', stderr: 'ignore' });
  await host.waitForPort(6432);
  return (mode) => postgres.url.replace('/town?', `:6432/${mode}?`);
}

/** Vitest runs this once, for the tests of the rules on PostgreSQL. They reach it by its Unix socket. */
export default async function setUp(project) {
  const lab = new Lab();
  const socketFolder = mkdtempSync(join(tmpdir(), 'wiretown-pg-'));
  chmodSync(socketFolder, 0o777);
  await startPostgres(await lab.bare('postgres'), socketFolder);
  project.provide('postgres', `postgres://postgres@localhost/postgres?host=${socketFolder}`);
  return async () => {
    await lab.close();
    rmSync(socketFolder, { recursive: true });
  };
}
