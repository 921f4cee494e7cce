import { move } from 'piscina';

export default (buffer) => move(buffer);
