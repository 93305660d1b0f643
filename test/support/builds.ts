import type { TestHub } from './hub.ts';
import { makeRpm } from './make-rpm.ts';

/** Imports an untagged build with one noarch RPM for each name. Gives its NVR and ID, and the RPMs' NVRAs. */
export function importBuild(hub: TestHub, name: string, version = '1', rpmNames = [name]) {
  const numbers = { version, release: '1' };
  const rpms = rpmNames.map((each) => {
    const rpm = { name: each, arch: 'noarch' };
    return { ...rpm, bytes: makeRpm({ ...numbers, ...rpm }) };
  });
  const nvr = hub.addBuild({ name, ...numbers, rpms });
  return { nvr, id: hub.koji.build.size, rpms: rpmNames.map((each) => `${each}-${version}-1.noarch`) };
}

/** Imports a build, signs it with each key, and tags it. */
export function tagBuild(hub: TestHub, tag: string, name: string, version = '1', sigkeys: string[] = []) {
  const build = importBuild(hub, name, version);
  for (const sigkey of sigkeys) for (const rpm of build.rpms) hub.sign(rpm, sigkey);
  hub.tag(tag, build.nvr);
  return build;
}

/** As Fedora Messaging saves one. */
export function fedoraMessage(topic: string, body: object): string {
  return JSON.stringify({ topic: `org.fedoraproject.prod.buildsys.${topic}`, id: 'id', headers: {}, body });
}
