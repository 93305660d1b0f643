import { execFileSync } from 'node:child_process';

/** Tests run the built command and bundles, so they must be current. */
export default function build() {
  execFileSync(process.execPath, ['build.mjs'], { stdio: 'inherit' });
}
