import ko from 'knockout';

export default class CopyText {
  readonly text: ko.MaybeSubscribable<string>;
  /** Tells the copy buttons apart for a screen reader. */
  readonly what: string;
  readonly copied = ko.observable(false);

  constructor(params: { text: ko.MaybeSubscribable<string>; what: string }) {
    this.text = params.text;
    this.what = params.what;
  }

  readonly copy = (_model: unknown, event: Event): void => {
    const source = (event.currentTarget as Element).previousElementSibling;
    // The trust page is plain HTTP, where browsers offer only the old way.
    const bySelection = (): boolean => {
      if (source) getSelection()?.selectAllChildren(source);
      return document.execCommand('copy');
    };
    const done =
      navigator.clipboard?.writeText(ko.unwrap(this.text)).then(() => true, bySelection) ??
      Promise.resolve(bySelection());
    void done.then((copied) => {
      this.copied(copied);
      setTimeout(() => this.copied(false), 2000);
    });
  };
}
