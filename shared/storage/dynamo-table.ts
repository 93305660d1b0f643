import {
  BatchGetItemCommand,
  DeleteItemCommand,
  type DynamoDBClient,
  GetItemCommand,
  PutItemCommand,
  QueryCommand,
  ScanCommand,
  UpdateItemCommand,
} from '@aws-sdk/client-dynamodb';
import { unmarshall } from '@aws-sdk/util-dynamodb';
import { inGroups, mapLimited } from '../runtime/concurrency.ts';
import { sendUntilTaken } from '../runtime/partial-batches.ts';
import type { Condition } from './conditions.ts';
import { type Attributes, Expressions, toAttributes } from './dynamo-expressions.ts';
import { FORMAT_VERSION } from './format.ts';
import type { Change, Item, Key, Page, QueryOptions, Returns, Table } from './table.ts';

const RETURNS = { after: 'ALL_NEW', before: 'ALL_OLD', empty: 'NONE' } as const;
const BATCH_GET_KEYS = 100;

export class DynamoTable implements Table {
  readonly #client: DynamoDBClient;
  readonly #name: string;

  constructor(client: DynamoDBClient, name: string) {
    this.#client = client;
    this.#name = name;
  }

  async get(key: Key): Promise<Item | undefined> {
    const { Item } = await this.#client.send(new GetItemCommand({ ...this.#at(key), ConsistentRead: true }));
    return Item && unmarshall(Item);
  }

  async getMany<T>(keys: readonly Key[], parse: (item: Item) => T): Promise<T[]> {
    const distinct = [...new Map(keys.map((key) => [`${key.pk}\0${key.sk}`, key])).values()];
    const groups = inGroups(distinct, BATCH_GET_KEYS);
    return (await mapLimited(groups, 8, async (group) => (await this.#getGroup(group)).map(parse))).flat();
  }

  async put(item: Key & Item, condition?: Condition): Promise<boolean> {
    const input = { TableName: this.#name, Item: toAttributes({ v: FORMAT_VERSION, ...item }), ...onlyIf(condition) };
    return (await unlessRefused(this.#client.send(new PutItemCommand(input)))) !== undefined;
  }

  async update(key: Key, change: Change, returns: Returns = 'after'): Promise<Item | undefined> {
    const expressions = new Expressions();
    const command = new UpdateItemCommand({
      ...this.#at(key),
      UpdateExpression: expressions.update(change),
      ReturnValues: RETURNS[returns],
      ...onlyIf(change.condition, expressions),
    });
    const reply = await unlessRefused(this.#client.send(command));
    return reply && unmarshall(reply.Attributes ?? {});
  }

  async delete(key: Key, condition?: Condition): Promise<boolean> {
    const command = new DeleteItemCommand({ ...this.#at(key), ...onlyIf(condition) });
    return (await unlessRefused(this.#client.send(command))) !== undefined;
  }

  async *query(pk: string, { descending, pageSize, from, to }: QueryOptions = {}): AsyncGenerator<Item> {
    const expressions = new Expressions();
    const partition = `${expressions.name('pk')} = ${expressions.value(pk)}`;
    const [least, greatest] = [from, to].map((sk) => sk && expressions.value(sk));
    const range =
      least && greatest ? `BETWEEN ${least} AND ${greatest}` : least ? `>= ${least}` : greatest && `<= ${greatest}`;
    const input = {
      TableName: this.#name,
      KeyConditionExpression: range ? `${partition} AND ${expressions.name('sk')} ${range}` : partition,
      ...expressions.placeholders(),
      ScanIndexForward: !descending,
      Limit: pageSize,
      ConsistentRead: true,
    };
    let ExclusiveStartKey: Attributes | undefined;
    do {
      const page = await this.#client.send(new QueryCommand({ ...input, ExclusiveStartKey }));
      for (const item of page.Items ?? []) yield unmarshall(item);
      ExclusiveStartKey = page.LastEvaluatedKey;
    } while (ExclusiveStartKey);
  }

  async scan(after?: Key): Promise<Page> {
    const ExclusiveStartKey = after && this.#at(after).Key;
    const command = new ScanCommand({ TableName: this.#name, ConsistentRead: true, ExclusiveStartKey });
    const page = await this.#client.send(command);
    const next = page.LastEvaluatedKey && (unmarshall(page.LastEvaluatedKey) as Key);
    return { items: (page.Items ?? []).map((item) => unmarshall(item)), next };
  }

  async #getGroup(keys: readonly Key[]): Promise<Item[]> {
    const items: Item[] = [];
    const wanted = keys.map((key) => this.#at(key).Key);
    const taken = await sendUntilTaken(wanted, async (Keys) => {
      const RequestItems = { [this.#name]: { Keys, ConsistentRead: true } };
      const reply = await this.#client.send(new BatchGetItemCommand({ RequestItems }));
      for (const item of reply.Responses?.[this.#name] ?? []) items.push(unmarshall(item));
      return reply.UnprocessedKeys?.[this.#name]?.Keys ?? [];
    });
    if (!taken) throw new Error(`DynamoDB keeps throttling reads of ${this.#name}.`);
    return items;
  }

  #at({ pk, sk }: Key): { TableName: string; Key: Attributes } {
    return { TableName: this.#name, Key: { pk: { S: pk }, sk: { S: sk } } };
  }
}

function onlyIf(
  condition: Condition | undefined,
  expressions = new Expressions(),
): { ConditionExpression?: string } & ReturnType<Expressions['placeholders']> {
  return { ConditionExpression: condition && expressions.condition(condition), ...expressions.placeholders() };
}

async function unlessRefused<T>(request: Promise<T>): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (error instanceof Error && error.name === 'ConditionalCheckFailedException') return undefined;
    throw error;
  }
}
