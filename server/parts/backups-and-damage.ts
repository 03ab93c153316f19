import { masterKeyWatcher } from '../../lib/host/master-key.ts';
import { checkDisk } from '../../lib/observe/health/disk.ts';
import { Reserve } from '../../lib/store/reserve.ts';
import { MINUTE, SECOND } from '../../lib/values/time.ts';
import { databaseUrl } from '../home/database-location.ts';
import { DailyBackups } from '../jobs/daily-backups.ts';
import { DamageWatch } from '../jobs/damage-watch.ts';
import { type Context, type Part, ROUTINE } from './part.ts';

/** Keeping the home whole: noticing damage, daily backups, room on the disk and the master key. */
export function backupsAndDamagePart({
  home,
  network,
  convergers,
  stop,
}: Context): Part & { damage: DamageWatch } {
  const { store } = network;
  const damage = new DamageWatch(home, network, () => convergers.startOver());
  const backups = new DailyBackups(home, network, () => damage.look(), stop.signal);
  backups.survey();
  const reserve = databaseUrl(home) ? undefined : new Reserve(home.reserve);
  // The preshared keys between servers are derived from the master key.
  const followMasterKey = masterKeyWatcher(home, network, () => void convergers.get('wireguard').compare());
  return {
    damage,
    jobs: [
      { name: 'damage', every: SECOND, run: () => damage.look() },
      { name: 'master key', every: SECOND, run: followMasterKey },
      { name: 'reserve', every: ROUTINE, run: () => reserve?.fill() },
      {
        name: 'backups',
        every: MINUTE,
        notAtStart: true,
        run: (isRequested) => backups.backUpIfDue({ evenAfterFailure: isRequested }),
      },
    ],
    checks: async () => [await checkDisk(home, store), backups.check()],
    start: () => reserve && store.keepReserve(reserve),
  };
}
