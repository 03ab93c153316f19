import { readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { unpackArchive } from '../../../lib/backup/archive.ts';
import { nameOf, parseName } from '../../../lib/backup/series.ts';
import { DAY } from '../../../lib/values/time.ts';
import { Lab, until } from '../../harness/lab.ts';
import { Server } from '../../harness/server.ts';

const lab = new Lab();
let server, setClock, first, place;

beforeAll(async () => {
  server = new Server(await lab.host('server'));
  setClock = server.movableClock();
  await server.up();
  place = join(server.host.dir, 'place');
});
afterAll(() => lab.close());

const shell = (script) => server.host.run('bash', '-ec', script);
const namesIn = async (folder) => (await server.host.run('ls', folder)).split('\n').filter(Boolean);
const health = async () => (await server.json('status')).checks.find(({ name }) => name === 'backups');

/** Has the server look at its backups until health says these words. */
async function untilHealthSays(words) {
  let check;
  await until(
    () => `"${words}" in ${JSON.stringify(check)}`,
    async () => (
      await server.runJobs(),
      (check = await health()),
      `${check.message} ${check.remedy}`.includes(words)
    ),
    40_000,
  );
  return check;
}

/** Puts a copy of the first backup into the place, under another name. */
async function plant(changes) {
  const name = nameOf({ ...parseName(basename(first)), ...changes });
  await server.host.run('cp', first, join(place, name));
  return name;
}

test("the first is private, is named in health, and leaves out the first admin's private key", async () => {
  const { severity, message } = await untilHealthSays('The newest backup is');
  first = join(server.home, 'backups', readdirSync(join(server.home, 'backups'))[0]);
  expect([severity, message]).toEqual(['ok', expect.stringMatching(/is [01] minutes? old: /)]);
  expect(message).toContain(first);
  expect([first, join(first, '..')].map((path) => statSync(path).mode & 0o777)).toEqual([0o600, 0o700]);
  const files = Object.keys((await unpackArchive(readFileSync(first))).files);
  expect(files.filter((name) => !name.startsWith('bind/'))).toEqual(['master.key', 'server.name']);
});

test('a place that is missing is not made, and one that is unmounted is not written to', async () => {
  expect(await server.attempt('settings', 'set', 'backup_folder', place, 'backups_kept', '3')).toMatchObject({
    exitCode: 0,
    stderr: expect.stringContaining(`${place} does not exist`),
  });
  expect((await untilHealthSays('does not exist')).severity).toBe('warning');
  await shell('mkdir place; mount -t tmpfs -o size=4m,mode=755 tmpfs place');
  await untilHealthSays(`old: ${place}/`);
  await shell('umount place');
  await untilHealthSays('is not mounted now');
  expect(await namesIn(place)).toEqual([]);
  await shell('mount -t tmpfs -o size=4m,mode=755 tmpfs place');
  await untilHealthSays(`old: ${place}/`);
});

test("a full disk costs no old backup, and with room again only this server's oldest goes", async () => {
  await server.cli('settings', 'set', 'backups_kept', '0');
  await shell('rm place/*');
  const old = [];
  for (const number of [1, 2, 3]) old.push(await plant({ number, time: Date.now() - (5 - number) * DAY }));
  const others = [
    await plant({ networkId: 'another', time: 0 }),
    await plant({ server: 'two', time: 0 }),
    'mine.backup',
  ];
  await shell(
    `cp ${first} place/mine.backup; chmod 644 place/${old[2]}; echo half >place/${old[2]}.77.partial`,
  );
  await shell('head -c 3700k /dev/zero >place/filler');
  await untilHealthSays('turned off');
  await server.cli('settings', 'set', 'backups_kept', '3');
  expect((await untilHealthSays('Free some space')).message).toMatch(/last backup failed.* is 2 days old/);
  expect((await namesIn(place)).sort()).toEqual([...old, ...others, 'filler'].sort());
  expect(await shell(`stat -c %a place/${old[2]}`)).toBe('600');

  await shell('rm place/filler');
  const made = basename((await untilHealthSays('.000004.')).message);
  await expect
    .poll(async () => (await namesIn(place)).sort())
    .toEqual([...old.slice(1), ...others, made].sort());
});

test('one that is killed halfway leaves nothing, and one that has decayed is made again', async () => {
  await server.cli('settings', 'set', 'backups_kept', '0');
  await shell('truncate -s -1 place/*.000004.*');
  const before = await namesIn(place);
  const killer = shell(
    'until half=$(compgen -G "place/*.partial"); do sleep 0.005; done; half=${half%.partial}; kill -KILL ${half##*.}',
  );
  await server.cli('settings', 'set', 'backups_kept', '3');
  await server.runJobs();
  await killer;
  await expect.poll(async () => (await health()).remedy).toContain('SIGKILL');
  expect(await namesIn(place)).toEqual(before);
  await untilHealthSays('.000005.');
});

test('a clock that is years ahead gets a backup, and deletes none', async () => {
  const before = await namesIn(place);
  setClock(4 * 365 * DAY);
  await untilHealthSays('.000006.');
  setClock(0);
  expect((await untilHealthSays('.000005.')).severity).toBe('ok');
  expect(await namesIn(place)).toEqual(expect.arrayContaining(before));
});

test('a new master key gets a backup, also beside one that was written while the clock was ahead', async () => {
  await shell('touch -d "+4 years" place/*.000006.*');
  await server.cli('master-key', 'rotate', '--yes');
  expect((await untilHealthSays('.000007.')).severity).toBe('ok');
});

test('health warns of a place where others can delete', async () => {
  await shell('chmod 777 place');
  expect((await untilHealthSays('chmod go-w')).severity).toBe('warning');
});
