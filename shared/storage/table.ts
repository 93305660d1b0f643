import { setTimeout as sleep } from 'node:timers/promises';
import type { AttributeValue } from '@aws-sdk/client-dynamodb';
import { marshall, unmarshall } from '@aws-sdk/util-dynamodb';
import { inGroups, mapLimited } from '../concurrency.ts';
import { FORMAT_VERSION } from './format.ts';
import type { TableRequests } from './table-requests.ts';

export interface Key {
  readonly pk: string;
  readonly sk: string;
}

export type Item = Record<string, unknown>;

/** In expressions, `#name` stands for the attribute `name`, and `:name` for `values.name`. */
export interface Condition {
  readonly condition?: string;
  readonly values?: Item;
}

export interface Change extends Condition {
  /** Attributes to set. One whose value is undefined is removed. */
  readonly set?: Item;
  /** Numbers to add to counters, and sets to add to sets. */
  readonly add?: Item;
}

const RETURNS = { after: 'ALL_NEW', before: 'ALL_OLD', empty: 'NONE' } as const;
const BATCH_GET_KEYS = 100;
const UNPROCESSED_ATTEMPTS = 10;

/**
 * The one DynamoDB table. Every read is strongly consistent. The SDK may repeat a write whose reply was lost, so a
 * failed condition does not prove that the write did not happen.
 */
export class Table {
  readonly #requests: TableRequests;
  readonly #name: string;

  constructor(requests: TableRequests, name: string) {
    this.#requests = requests;
    this.#name = name;
  }

  async get(key: Key): Promise<Item | undefined> {
    const { Item } = await this.#requests.getItem({ ...this.#at(key), ConsistentRead: true });
    return Item && unmarshall(Item);
  }

  /** The items that exist, in no order. Each reply is parsed as it arrives. */
  async getMany<T>(keys: readonly Key[], parse: (item: Item) => T): Promise<T[]> {
    const distinct = [...new Map(keys.map((key) => [`${key.pk}\0${key.sk}`, key])).values()];
    const groups = inGroups(distinct, BATCH_GET_KEYS);
    return (await mapLimited(groups, 8, async (group) => (await this.#getGroup(group)).map(parse))).flat();
  }

  /** False if the condition failed. */
  async put(item: Key & Item, { condition, values }: Condition = {}): Promise<boolean> {
    const input = { TableName: this.#name, Item: toAttributes({ v: FORMAT_VERSION, ...item }) };
    const request = this.#requests.putItem({
      ...input,
      ConditionExpression: condition,
      ...placeholders(condition, values),
    });
    return (await unlessRefused(request)) !== undefined;
  }

  /** The item as `returns` asks for it, or undefined if the condition failed. */
  async update(key: Key, change: Change, returns: keyof typeof RETURNS = 'after'): Promise<Item | undefined> {
    const { expression, values } = updateExpression(change);
    const request = this.#requests.updateItem({
      ...this.#at(key),
      UpdateExpression: expression,
      ConditionExpression: change.condition,
      ReturnValues: RETURNS[returns],
      ...placeholders(`${expression} ${change.condition ?? ''}`, { ...change.values, ...values }),
    });
    const reply = await unlessRefused(request);
    return reply && unmarshall(reply.Attributes ?? {});
  }

  /** False if the condition failed. */
  async delete(key: Key, { condition, values }: Condition = {}): Promise<boolean> {
    const input = { ...this.#at(key), ConditionExpression: condition, ...placeholders(condition, values) };
    return (await unlessRefused(this.#requests.deleteItem(input))) !== undefined;
  }

  /** The items of one partition, in order of `sk`, or of those whose `sk` is at least `from`. */
  async *query(
    pk: string,
    options: { descending?: boolean; pageSize?: number; from?: string } = {},
  ): AsyncGenerator<Item> {
    const KeyConditionExpression = `#pk = :pk${options.from === undefined ? '' : ' AND #sk >= :from'}`;
    let ExclusiveStartKey: Record<string, AttributeValue> | undefined;
    do {
      const page = await this.#requests.query({
        TableName: this.#name,
        KeyConditionExpression,
        ...placeholders(KeyConditionExpression, { pk, from: options.from }),
        ScanIndexForward: !options.descending,
        Limit: options.pageSize,
        ConsistentRead: true,
        ExclusiveStartKey,
      });
      for (const item of page.Items ?? []) yield unmarshall(item);
      ExclusiveStartKey = page.LastEvaluatedKey;
    } while (ExclusiveStartKey);
  }

  /** One page of the whole table, and where the next begins. */
  async scan(after?: Key): Promise<{ items: Item[]; next: Key | undefined }> {
    const ExclusiveStartKey = after && this.#at(after).Key;
    const page = await this.#requests.scan({ TableName: this.#name, ConsistentRead: true, ExclusiveStartKey });
    const next = page.LastEvaluatedKey && (unmarshall(page.LastEvaluatedKey) as Key);
    return { items: (page.Items ?? []).map((item) => unmarshall(item)), next };
  }

  async #getGroup(keys: readonly Key[]): Promise<Item[]> {
    const items: Item[] = [];
    let Keys = keys.map((key) => this.#at(key).Key);
    for (let idleAttempts = 0; Keys.length > 0; ) {
      const RequestItems = { [this.#name]: { Keys, ConsistentRead: true } };
      const reply = await this.#requests.batchGetItem({ RequestItems });
      for (const item of reply.Responses?.[this.#name] ?? []) items.push(unmarshall(item));
      const unprocessed = reply.UnprocessedKeys?.[this.#name]?.Keys ?? [];
      if (unprocessed.length === Keys.length && ++idleAttempts === UNPROCESSED_ATTEMPTS) {
        throw new Error(`DynamoDB keeps throttling reads of ${this.#name}.`);
      }
      Keys = unprocessed;
      if (Keys.length > 0) await sleep(Math.random() * 25 * 2 ** idleAttempts);
    }
    return items;
  }

  #at({ pk, sk }: Key): { TableName: string; Key: Record<string, AttributeValue> } {
    return { TableName: this.#name, Key: { pk: { S: pk }, sk: { S: sk } } };
  }
}

function toAttributes(item: Item): Record<string, AttributeValue> {
  return marshall(item, { removeUndefinedValues: true });
}

function updateExpression({ set = {}, add = {} }: Change): { expression: string; values: Item } {
  const values: Item = { formatVersion: FORMAT_VERSION };
  const clauses = { SET: ['#v = if_not_exists(#v, :formatVersion)'], REMOVE: [] as string[], ADD: [] as string[] };
  for (const [name, value] of Object.entries(set)) {
    values[`set_${name}`] = value;
    if (value === undefined) clauses.REMOVE.push(`#${name}`);
    else clauses.SET.push(`#${name} = :set_${name}`);
  }
  for (const [name, value] of Object.entries(add)) {
    values[`add_${name}`] = value;
    if (value !== undefined) clauses.ADD.push(`#${name} :add_${name}`);
  }
  const used = Object.entries(clauses).filter(([, parts]) => parts.length > 0);
  return { expression: used.map(([verb, parts]) => `${verb} ${parts.join(', ')}`).join(' '), values };
}

/** DynamoDB refuses a placeholder that no expression uses, and an empty map of them. */
function placeholders(
  expression = '',
  values: Item = {},
): { ExpressionAttributeNames?: Record<string, string>; ExpressionAttributeValues?: Record<string, AttributeValue> } {
  const names = (expression.match(/#\w+/g) ?? []).map((name) => [name, name.slice(1)]);
  const used = (expression.match(/:\w+/g) ?? []).map((name) => [name, values[name.slice(1)]]);
  return {
    ExpressionAttributeNames: names.length > 0 ? Object.fromEntries(names) : undefined,
    ExpressionAttributeValues: used.length > 0 ? toAttributes(Object.fromEntries(used)) : undefined,
  };
}

async function unlessRefused<T>(request: Promise<T>): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (error instanceof Error && error.name === 'ConditionalCheckFailedException') return undefined;
    throw error;
  }
}
