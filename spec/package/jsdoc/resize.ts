import type { Self } from 'populator';

export default ({ image, width }: { image: Uint8Array; width: number }) => image.slice(0, width);

export const start = (self: Self, width: number) => width;
