export { KojiMirror, type KojiMirrorProps } from './koji-mirror.ts';
