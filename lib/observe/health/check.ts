import { z } from 'zod';

export const checkSchema = z.object({
  name: z.string(),
  severity: z.enum(['ok', 'warning', 'error']),
  message: z.string(),
  remedy: z.string().nullable(),
});

export const healthSchema = z.object({ status: z.enum(['ok', 'degraded']), checks: z.array(checkSchema) });

export type Check = z.infer<typeof checkSchema>;
export type Health = z.infer<typeof healthSchema>;

/** Warnings ask for attention; only an error means that something does not work now. */
export function summarise(checks: Check[]): Health {
  return { status: checks.some((check) => check.severity === 'error') ? 'degraded' : 'ok', checks };
}
