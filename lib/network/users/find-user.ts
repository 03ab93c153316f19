import type { Db, Row } from '../../store/schema.ts';
import { missing } from '../../values/refusal.ts';

export async function findUser(db: Db, name: string, field = 'user'): Promise<Row<'users'>> {
  const user = await db
    .selectFrom('users')
    .selectAll()
    .where('name', '=', name)
    .where('site', '=', 0)
    .executeTakeFirst();
  if (!user) throw missing('no_such_user', `There is no user "${name}".`, field);
  return user;
}
