import { expect, test, vi } from 'vitest';
import { columns, printNote, printResult } from '../../cli/output.ts';

const HOSTILE = 'a\nBuild  fake\r\x1b[2J\x9b\u202egnp.exe\u2066\u200f\u2028 é 👩‍💻';
const SHOWN = 'a\\nBuild  fake\\x0d\\x1b[2J\\x9b\\u202egnp.exe\\u2066\\u200f\\u2028 é 👩‍💻';

function written(stream, print) {
  const write = vi.spyOn(stream, 'write').mockReturnValue(true);
  print();
  const [[text]] = write.mock.calls;
  write.mockRestore();
  return text;
}

test('text from the hub cannot start a line, move the cursor or reverse what follows', () => {
  expect(written(process.stdout, () => printResult(false, {}, [HOSTILE, 'b']))).toBe(`${SHOWN}\nb\n`);
  expect(written(process.stderr, () => printNote('Traceback:\n  File x\r\nDone\u202e\n', 'b'))).toBe(
    'Traceback: File x Done\\u202e\nb\n',
  );
});

test('JSON escapes the same characters, and keeps their value', () => {
  const text = written(process.stdout, () => printResult(true, { source: HOSTILE }, []));
  expect(text).not.toMatch(/[\x9b\u202e\u2066\u200f\u2028]/);
  expect(JSON.parse(text)).toEqual({ source: HOSTILE });
});

test('columns line up by what is shown', () => {
  expect(
    columns([
      ['a\nb', '1'],
      ['c', '2'],
    ]),
  ).toEqual(['a\\nb  1', 'c     2']);
});
