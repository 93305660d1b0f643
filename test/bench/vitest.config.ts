import { defineConfig } from 'vitest/config';
import base from '../../vitest.config.ts';

const services = base.test.projects.map((project) => project.test).find(({ name }) => name === 'services');

/** Benchmarks that need the servers of the service tests. */
export default defineConfig({
  test: {
    ...services,
    name: 'bench',
    include: ['test/bench/*.bench.ts'],
    globalSetup: [base.test.globalSetup, services.globalSetup],
    testTimeout: 3_600_000,
    disableConsoleIntercept: true,
  },
});
