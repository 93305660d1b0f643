import type * as Sdk from '@aws-sdk/client-dynamodb';

type Request<Input, Output> = (input: Input) => Promise<Output>;

/** The DynamoDB requests in use. One that DynamoDB refuses throws an error with the name that DynamoDB gave. */
export interface TableRequests {
  readonly getItem: Request<Sdk.GetItemInput, Sdk.GetItemOutput>;
  readonly batchGetItem: Request<Sdk.BatchGetItemInput, Sdk.BatchGetItemOutput>;
  readonly putItem: Request<Sdk.PutItemInput, Sdk.PutItemOutput>;
  readonly updateItem: Request<Sdk.UpdateItemInput, Sdk.UpdateItemOutput>;
  readonly deleteItem: Request<Sdk.DeleteItemInput, Sdk.DeleteItemOutput>;
  readonly query: Request<Sdk.QueryInput, Sdk.QueryOutput>;
  readonly scan: Request<Sdk.ScanInput, Sdk.ScanOutput>;
}

/** Sends each request through one function, which is told the action's name in DynamoDB's JSON protocol. */
export function requestsThrough(send: (action: string, input: object) => Promise<object>): TableRequests {
  const request =
    (action: string): Request<object, object> =>
    (input) =>
      send(action, input);
  return {
    getItem: request('GetItem'),
    batchGetItem: request('BatchGetItem'),
    putItem: request('PutItem'),
    updateItem: request('UpdateItem'),
    deleteItem: request('DeleteItem'),
    query: request('Query'),
    scan: request('Scan'),
  };
}
