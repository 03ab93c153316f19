import { action, type Form } from '../form.ts';

export default class ConfirmStep {
  readonly text: string;
  readonly verb: string;
  readonly form: Form;

  constructor({ text, verb, run }: { text: string; verb: string; run: () => Promise<unknown> }) {
    this.text = text;
    this.verb = verb;
    this.form = action(run);
  }
}
