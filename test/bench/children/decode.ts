import { createReadStream } from 'node:fs';
import { ResponseDecoder } from '../../../shared/koji/xmlrpc/decode.ts';

const decoder = new ResponseDecoder();
for await (const chunk of createReadStream(process.argv[2])) decoder.write(chunk);
console.log(JSON.stringify({ rpms: decoder.end()[0].length }));
