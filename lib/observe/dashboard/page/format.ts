export const number = (value: number): string => value.toLocaleString('en');

export const counted = (count: number, one: string, many = `${one}s`): string =>
  `${number(count)} ${count === 1 ? one : many}`;

export const timeOfDay = (time: number): string => new Date(time).toLocaleTimeString('en-GB');
