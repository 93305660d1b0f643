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
import { Table } from './table.ts';

/** A table in AWS. */
export function dynamoTable(client: DynamoDBClient, name: string): Table {
  return new Table(
    {
      getItem: (input) => client.send(new GetItemCommand(input)),
      batchGetItem: (input) => client.send(new BatchGetItemCommand(input)),
      putItem: (input) => client.send(new PutItemCommand(input)),
      updateItem: (input) => client.send(new UpdateItemCommand(input)),
      deleteItem: (input) => client.send(new DeleteItemCommand(input)),
      query: (input) => client.send(new QueryCommand(input)),
      scan: (input) => client.send(new ScanCommand(input)),
    },
    name,
  );
}
