import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { unpackArchive } from '../../../lib/backup/archive.ts';
import { dumpDatabase, loadDump } from '../../../lib/store/dump.ts';
import { MIGRATIONS } from '../../../lib/store/migrate.ts';
import { openDatabase } from '../../../lib/store/open.ts';
import { ROOT } from '../../harness/lab.ts';
import { emptyDatabase } from '../../harness/rules.ts';

test.each(MIGRATIONS.map((_, index) => index + 1))(
  'every row of format %i is still there in the newest',
  async (format) => {
    const { database } = await unpackArchive(
      readFileSync(join(ROOT, `test/fixtures/format-${format}/backup`)),
    );
    const location = await emptyDatabase();
    const old = await openDatabase(location, MIGRATIONS.slice(0, format));
    await loadDump(old, database).finally(() => old.destroy());

    const db = await openDatabase(location);
    onTestFinished(() => db.destroy());
    const now = await dumpDatabase(db);
    expect(now.format).toBe(MIGRATIONS.length);
    for (const [name, rows] of Object.entries(database.tables)) {
      expect(now.tables[name], name).toHaveLength(rows.length);
      expect(now.tables[name], name).toEqual(
        expect.arrayContaining(rows.map((row) => expect.objectContaining(row))),
      );
    }
  },
);
