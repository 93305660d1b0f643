import { objectStoreContract } from '../shared/storage/contract.ts';
import { Bucket } from '../support/simulation/store.ts';

objectStoreContract(() => new Bucket().client(), {
  conditions: true,
  multipartConditions: true,
  join: true,
  tags: true,
});
