import * as z from 'zod';
import { BaseUrl, Host, textLike } from './fields.ts';

/** The only periods that CloudWatch Logs takes. */
const LOG_DAYS = [
  1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731, 1096, 1827, 2192, 2557, 2922, 3288, 3653,
];

function awsId(kind: string): z.ZodString {
  return textLike(new RegExp(`^${kind}-(?:[0-9a-f]{8}|[0-9a-f]{17})$`), `an ID such as ${kind}-0123456789abcdef0`);
}

const Vpc = z.strictObject({
  id: awsId('vpc').describe('The ID of the VPC. Required.'),
  subnetIds: z
    .array(awsId('subnet'))
    .min(1, 'the list is empty. Name at least one subnet.')
    .describe('Private subnets that reach both Koji and the AWS services. Required.'),
  securityGroupIds: z
    .array(awsId('sg'))
    .default(() => [])
    .describe("The functions' security groups. Default: a new one that allows all outbound traffic."),
});

/** IAM cannot grant the use of a key by its alias. */
const KeyArn = textLike(
  /^arn:[\w-]+:kms:[\w-]+:\d{12}:key\/([\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}|mrk-[\da-f]{32})$/,
  "a KMS key's ARN, such as arn:aws:kms:REGION:ACCOUNT:key/ID. An alias will not do",
);

const Domain = z.strictObject({
  name: textLike(
    /^(?=.{4,253}$)(?:[A-Za-z0-9](?:[A-Za-z0-9-]*[A-Za-z0-9])?\.)+[A-Za-z][A-Za-z0-9-]+$/,
    'a host name. Write it with no scheme, port or path, as in mirror.example.org',
  )
    .toLowerCase()
    .describe('The name that clients use. Required.'),
  certificateArn: textLike(
    /^arn:aws:acm:us-east-1:\d{12}:certificate\/[\w-]+$/,
    'the ARN of an ACM certificate in us-east-1. CloudFront takes none from another region, wherever the stack is',
  ).describe('A certificate for that name, in us-east-1. Required.'),
});

const PrivateAccess = z.strictObject({
  vpcEndpointIds: z
    .array(awsId('vpce'))
    .min(1, 'the list is empty. Name an execute-api endpoint.')
    .overwrite((ids) => [...new Set(ids)])
    .describe('Interface endpoints for execute-api, through which clients may reach the gateway. Required.'),
});

export const SecretId = textLike(
  /^(?:[\w/+=.@-]+|arn:[\w-]+:secretsmanager:[\w-]+:\d{12}:secret:[\w/+=.@-]+-[A-Za-z0-9]{6})$/,
  "a secret's name or its complete ARN",
);

const Settings = z.strictObject({
  name: textLike(
    /^[A-Za-z][A-Za-z0-9-]{0,127}$/,
    'a stack name. Start with a letter, and use at most 128 letters, digits and hyphens',
  )
    .default('koji-mirror')
    .describe('The name of the CloudFormation stack. Default: koji-mirror.'),
  kojiSecret: SecretId.optional().describe(
    "The Secrets Manager secret with Koji's CA and the client certificate, by name or ARN. Default: none.",
  ),
  proxy: BaseUrl.optional().describe('The HTTP proxy through which the functions reach Koji. Default: none.'),
  noProxy: z
    .array(Host)
    .default(() => [])
    .describe('Hosts and domains that are reached without the proxy. Default: none.'),
  gateway: z
    .enum(['public', 'iam', 'none'])
    .optional()
    .describe("Who can reach the gateway's own URL. Default: public, or iam if there is a domain."),
  domain: Domain.optional().describe('Puts CloudFront in front, under your own name. Default: none.'),
  privateAccess: PrivateAccess.optional().describe(
    'Lets clients in a VPC reach the gateway privately, without an IAM signature. Default: none.',
  ),
  vpc: Vpc.optional().describe('The VPC in which the functions that talk to Koji run. Default: none.'),
  bucket: textLike(/^(?!.*\.\.)(?![\d.]+$)[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$/, "a bucket's name, without s3:// or arn:")
    .optional()
    .describe('An existing bucket to use, in the same account and region. Default: the stack makes one.'),
  table: textLike(/^[\w.-]{3,255}$/, "a table's name, without arn:")
    .optional()
    .describe('An existing table to use, in the same account and region. Default: the stack makes one.'),
  kmsKeyArn: KeyArn.optional().describe(
    'Your own KMS key, which encrypts the table and new objects. Default: keys that AWS owns.',
  ),
  previousKmsKeyArns: z
    .array(KeyArn)
    .default(() => [])
    .describe('Keys that kmsKeyArn named before, which objects are still encrypted with. Default: none.'),
  intelligentTieringOverMb: z
    .int()
    .min(1)
    .max(1_000_000)
    .optional()
    .describe('Mirrored files of more megabytes than this move to S3 Intelligent-Tiering. Default: none do.'),
  logDays: z
    .int()
    .refine((days) => LOG_DAYS.includes(days), `CloudWatch takes only these periods: ${LOG_DAYS.join(', ')}.`)
    .default(30)
    .describe('Days that logs are kept. Default: 30.'),
  monitoring: z
    .enum(['basic', 'full'])
    .default('basic')
    .describe('With full, there is an alarm for each cause, at about $3 a month. Default: basic.'),
  dashboard: z
    .boolean()
    .default(true)
    .describe('Whether there is a dashboard. An account gets three free. Default: true.'),
  alarmEmails: z
    .array(textLike(/^[^\s@,]+@[^\s@,]+$/, 'an email address'))
    .overwrite((addresses) => [...new Set(addresses)])
    .default(() => [])
    .describe('Addresses that are sent the alarms. Default: none.'),
  runbookUrl: BaseUrl.optional().describe(
    'Where your copy of docs/tasks/runbook.md is published, for the links in alarms. Default: they name the file.',
  ),
});

export const StackConfig = Settings.refine(({ gateway, domain }) => gateway !== 'none' || !domain, {
  path: ['gateway'],
  message: 'CloudFront needs a URL to reach the gateway by. Remove this setting, and only CloudFront can use that URL.',
});
