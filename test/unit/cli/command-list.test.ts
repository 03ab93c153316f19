import { expect, test } from 'vitest';
import { COMMANDS } from '../../../cli/command-list.ts';
import { buildProgram } from '../../../cli/program.ts';

const namesIn = async (only) => (await buildProgram(only)).commands.map((command) => command.name());

test('each name in the list loads the command of that name, and no other', async () => {
  for (const name of Object.keys(COMMANDS)) expect(await namesIn(name)).toEqual([name]);
});

test.each([undefined, 'help', '--help', 'pere', 'constructor'])('%s loads them all', async (word) => {
  expect(await namesIn(word)).toEqual(Object.keys(COMMANDS));
});
