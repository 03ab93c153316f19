// What a full tunnel leaves out.
import { formatCidr, isAddress, parseCidr, subtract } from '../../values/address.ts';
import { parseDomain } from '../../values/label.ts';
import { invalid, missing } from '../../values/refusal.ts';
import { type Plan, rangesOf } from '../address-plan.ts';

export interface Bypass {
  /** A range, or a domain. */
  target: string;
  /** For a domain, what it resolved to when the rule was made. */
  ranges: string[];
  enabled: boolean;
}

export interface BypassChanges {
  /** Replaces the list. Targets that were in it keep their ranges and their switch. */
  bypass?: Omit<Bypass, 'enabled'>[];
  bypass_on?: string[];
  bypass_off?: string[];
}

export const MAX_BYPASSES = 32;

export const isRange = (target: string): boolean => isAddress(target.trim().split('/')[0] ?? '');

export function parseBypassTarget(text: string): string {
  if (!isRange(text)) return parseDomain(text);
  const range = parseCidr(text);
  if (range.prefix === 0) throw invalid('bad_range', 'Bypassing everything is the profile "split".');
  return formatCidr(range);
}

export const bypassOf = (peer: { bypass: string }): Bypass[] => JSON.parse(peer.bypass) as Bypass[];

export function nextBypass(
  plan: Plan,
  peer: { bypass: string },
  { bypass, bypass_on = [], bypass_off = [] }: BypassChanges,
): string {
  const own = rangesOf(plan).map(parseCidr);
  const inside = bypass?.find(
    ({ target }) => isRange(target) && subtract(parseCidr(target), own).length === 0,
  );
  if (inside)
    throw invalid(
      'bad_range',
      `${inside.target} is inside the network, which always goes through the tunnel.`,
      'bypass',
    );
  const current = bypassOf(peer);
  const list =
    bypass?.map(
      (wanted) => current.find(({ target }) => target === wanted.target) ?? { ...wanted, enabled: true },
    ) ?? current;
  const stray = [...bypass_on, ...bypass_off].find(
    (target) => !list.some((entry) => entry.target === target),
  );
  if (stray) throw missing('no_such_bypass', `${stray} is not among the device's bypass rules.`, 'bypass');
  return JSON.stringify(
    list.map((entry) => ({
      ...entry,
      enabled: bypass_on.includes(entry.target) || (entry.enabled && !bypass_off.includes(entry.target)),
    })),
  );
}
