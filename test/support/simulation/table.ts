import { createRequire } from 'node:module';
import { type AttributeValue, ConditionalCheckFailedException } from '@aws-sdk/client-dynamodb';
import { unmarshall } from '@aws-sdk/util-dynamodb';
import { type Item, type Key, Table } from '../../../shared/storage/table.ts';
import { requestsThrough } from '../../../shared/storage/table-requests.ts';
import { TABLE_SCHEMA } from '../../../shared/storage/table-schema.ts';
import { DIRECT, type Link } from './process.ts';

const require = createRequire(import.meta.url);
const engine = require('dynalite/db');
const validations = require('dynalite/validations');

const NAME = 'mirror';
const DESCRIPTION = { TableName: NAME, ...TABLE_SCHEMA };
/** Few, so that every caller has to follow pages. */
const PAGE_ITEMS = 7;

type Attributes = Record<string, AttributeValue>;
type Callback = (error?: unknown, value?: unknown) => void;

/** Dynalite's validation, expressions and writes over a Map, without its server, so that each request is one instant. */
export class Database {
  /** Each is called after every change. */
  readonly watchers: ((key: Key, before: Item | undefined, after: Item | undefined) => void)[] = [];
  readonly #items = new Map<string, Attributes>();
  readonly #storage = {
    options: { maxItemSize: engine.MAX_SIZE },
    getTable: (_name: string, done: Callback) => done(null, DESCRIPTION),
    getItemDb: () => ({
      lock: (_id: string, enter: (release: (done: Callback) => Callback) => void) => enter((done) => done),
      get: (id: string, done: Callback) => done(null, this.#items.get(id)),
      put: (id: string, item: Attributes, done: Callback) => done(this.#write(id, item)),
      del: (id: string, done: Callback) => done(this.#write(id, undefined)),
    }),
  };

  get(key: Key): Item | undefined {
    const item = this.#find({ pk: { S: key.pk }, sk: { S: key.sk } });
    return item && unmarshall(item);
  }

  items(): Item[] {
    return [...this.#items.values()].map((item) => unmarshall(item));
  }

  /** What the item counts for against DynamoDB's limit. */
  sizeBytes(key: Key): number {
    return engine.itemSize(this.#find({ pk: { S: key.pk }, sk: { S: key.sk } }));
  }

  client(link: Link = DIRECT): Table {
    const send = (name: string, input: { Key?: Attributes; Item?: Attributes; UpdateExpression?: string }) => {
      const action = name.replace(/^./, (first) => first.toLowerCase());
      const { Key, Item, UpdateExpression = '' } = input;
      const { pk, sk } = Key ?? Item ?? {};
      const changes = UpdateExpression.replace(/#v = \S+ \S+| = :\w+| :\w+|[#,]/g, '');
      const body = JSON.stringify(input);
      return link(`table ${action} ${pk?.S ?? ''} ${sk?.S ?? ''} ${changes}`, () => this.#answer(action, body));
    };
    return new Table(requestsThrough(send), NAME);
  }

  #answer(action: string, body: string): unknown {
    const { types, custom } = require(`dynalite/validations/${action}`);
    const input = validations.checkTypes(JSON.parse(body), types);
    validations.checkValidations(input, types, custom, this.#storage);
    if (action === 'batchGetItem') {
      return {
        Responses: { [NAME]: input.RequestItems[NAME].Keys.flatMap((key: Attributes) => this.#find(key) ?? []) },
      };
    }
    if (action === 'query' || action === 'scan') {
      const direction = input.ScanIndexForward === false ? -1 : 1;
      const order = (a: Attributes, b: Attributes) =>
        direction * Buffer.compare(Buffer.from(`${a.pk?.S}\0${a.sk?.S}`), Buffer.from(`${b.pk?.S}\0${b.sk?.S}`));
      const rest = [...this.#items.values()]
        .filter((item) => action === 'scan' || engine.matchesExprFilter(item, input._keyCondition.expression))
        .filter((item) => !input.ExclusiveStartKey || order(item, input.ExclusiveStartKey) > 0);
      const Items = rest.sort(order).slice(0, Math.min(input.Limit ?? PAGE_ITEMS, PAGE_ITEMS));
      const last = rest.length > Items.length ? Items.at(-1) : undefined;
      return { Items, LastEvaluatedKey: last && { pk: last.pk, sk: last.sk } };
    }
    let reply: unknown;
    require(`dynalite/actions/${action}`)(
      this.#storage,
      input,
      (error: { body?: { __type: string } }, value: unknown) => {
        if (error?.body?.__type.endsWith('ConditionalCheckFailedException')) {
          throw new ConditionalCheckFailedException({ message: 'The conditional request failed', $metadata: {} });
        }
        if (error) throw error;
        reply = value;
      },
    );
    if (!reply) throw new Error(`Dynalite did not answer ${action} at once.`);
    return reply;
  }

  #find(key: Attributes): Attributes | undefined {
    return this.#items.get(engine.createKey(key, DESCRIPTION));
  }

  #write(id: string, item: Attributes | undefined) {
    const [before, after] = [this.#items.get(id), item].map((each) => each && unmarshall(each));
    if (item) this.#items.set(id, item);
    else this.#items.delete(id);
    const changed = after ?? before;
    if (changed) for (const watch of this.watchers) watch({ pk: changed.pk, sk: changed.sk }, before, after);
  }
}
