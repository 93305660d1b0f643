import { expect, test } from 'vitest';
import { compsXml } from '../../../shared/repodata/comps.ts';
import { all, parseXml } from './write.ts';

const PLAIN = { description: '', isDefault: false, uservisible: true, biarchonly: false, requiredGroups: [] };
const group = (name, packages, fields = {}) => ({ ...PLAIN, name, displayName: name, packages, ...fields });
const requests = (element) => all(element, 'packagereq').map(({ text, attributes }) => ({ name: text, ...attributes }));

test('a group keeps its fields and its kinds of package, whatever characters they hold', () => {
  const packages = [
    { name: 'c++', type: 'mandatory', basearchonly: true },
    { name: 'plugin', type: 'conditional', requires: 'a"b' },
  ];
  const fields = { displayName: 'R&D', description: '<all>\x01', isDefault: true, biarchonly: true };
  const [element] = parseXml(compsXml([group('rd', packages, fields)])).children;
  expect(Object.fromEntries(element.children.map(({ name, text }) => [name, text]))).toEqual({
    id: 'rd',
    name: 'R&D',
    description: '<all>',
    default: 'true',
    uservisible: 'true',
    biarchonly: 'true',
    packagelist: '',
  });
  expect(requests(element)).toEqual([{ ...packages[0], basearchonly: 'true' }, packages[1]]);
});

test('a group lists the packages of the groups it requires, through cycles and past missing ones', () => {
  const [a, b, c] = ['a', 'b', 'c'].map((name) => ({ name, type: 'default' }));
  const optionalA = { name: 'a', type: 'optional' };
  const xml = compsXml([
    group('one', [a], { requiredGroups: ['gone', 'two'] }),
    group('two', [optionalA, b], { requiredGroups: ['one', 'three'] }),
    group('three', [c]),
  ]);
  expect(parseXml(xml).children.map(requests)).toEqual([[a, b, c], [optionalA, b, c], [c]]);
});
