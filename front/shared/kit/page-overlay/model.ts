import ko from 'knockout';
import { dialog, holdsOnlyCopy, toast } from '../overlay.ts';

ko.bindingHandlers.modal = {
  after: ['with'],
  init(element: HTMLDialogElement): void {
    element.addEventListener('cancel', (event) => holdsOnlyCopy() && event.preventDefault());
    element.addEventListener('close', () => element.open || dialog(null));
  },
  update(element: HTMLDialogElement): void {
    if (!dialog()) return element.close();
    if (!element.open) element.showModal();
    queueMicrotask(() =>
      (element.querySelector<HTMLElement>('form input') ?? element.querySelector('h2'))?.focus(),
    );
  },
};

export default class PageOverlay {
  readonly dialog = dialog;
  readonly toast = toast;
  readonly close = (): void => void dialog(null);
}
