import ko from 'knockout';
import { messageOf } from '../../../lib/values/refusal.ts';
import { ApiError } from '../api/client.ts';

export interface Field<Value> {
  value: ko.Observable<Value>;
  error: ko.Observable<string>;
}

export function field<Value>(initial: Value): Field<Value> {
  const made = { value: ko.observable(initial), error: ko.observable('') };
  made.value.subscribe(() => made.error(''));
  return made;
}

/** Runs an action with the fields' values. A refusal shows beside the field that it names, and what was typed stays. */
export class Form<Values extends Record<string, unknown> = Record<string, never>> {
  readonly fields: { [Name in keyof Values]: Field<Values[Name]> };
  readonly busy = ko.observable(false);
  readonly error = ko.observable('');

  constructor(
    initial: Values,
    private readonly action: (values: Values) => Promise<unknown>,
  ) {
    this.fields = Object.fromEntries(
      Object.entries(initial).map(([name, value]) => [name, field(value)]),
    ) as typeof this.fields;
  }

  readonly submit = (): void => void this.#run();

  async #run(): Promise<void> {
    if (this.busy()) return;
    const fields = Object.entries(this.fields) as [string, Field<unknown>][];
    this.busy(true);
    this.error('');
    for (const [, { error }] of fields) error('');
    try {
      await this.action(Object.fromEntries(fields.map(([name, { value }]) => [name, value()])) as Values);
    } catch (error) {
      const blamed = fields.find(([name]) => error instanceof ApiError && name === error.field)?.[1];
      (blamed ?? this).error(messageOf(error));
    } finally {
      this.busy(false);
    }
  }
}

/** A button that calls the server. */
export const action = (run: () => Promise<unknown>): Form => new Form({}, run);
