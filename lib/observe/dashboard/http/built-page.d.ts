// The build makes this module from ../page. See scripts/dashboard-page.js.
export const script: string;
export const style: string;
