// Calls that only root makes, through the control socket.
import { z } from 'zod';
import { type Route, route } from '../lib/http/route.ts';

export const settleRoute = (settle: () => Promise<string[]>): Route =>
  route({
    method: 'POST',
    path: '/settle',
    summary: 'Wait until what another process has committed is applied.',
    parameters: {},
    reply: z.object({ pending: z.array(z.string()) }),
    handle: async () => ({ pending: await settle() }),
  });

export const trustClockRoute = (trust: () => Promise<number>): Route =>
  route({
    method: 'POST',
    path: '/trust-clock',
    summary:
      "Take this machine's clock for right, and say how many milliseconds the network's time went back.",
    parameters: {},
    reply: z.object({ step: z.number() }),
    handle: async () => ({ step: await trust() }),
  });
