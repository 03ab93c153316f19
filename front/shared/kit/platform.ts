export const PLATFORMS = {
  ios: 'iPhone or iPad',
  android: 'Android',
  windows: 'Windows',
  macos: 'macOS',
  linux: 'Linux',
};

export type Platform = keyof typeof PLATFORMS;

export function visitorPlatform(): Platform {
  const agent = navigator.userAgent;
  // An iPad calls itself a Mac.
  if (/iPhone|iPad/.test(agent) || (/Mac/.test(agent) && navigator.maxTouchPoints > 1)) return 'ios';
  if (/Android/.test(agent)) return 'android';
  if (/Windows/.test(agent)) return 'windows';
  return /Mac/.test(agent) ? 'macos' : 'linux';
}
