import { PublishCommand, SNSClient } from '@aws-sdk/client-sns';
import { asciiJson } from '../ascii-json.ts';
import type { Announcement } from '../events/announcement.ts';
import { clientSettings } from '../storage/aws-clients.ts';

/** Publishes with the attributes `type` and `kind`, on which a subscription can filter. */
export function announcerOf(TopicArn: string): (announcement: Announcement) => Promise<void> {
  const sns = new SNSClient(clientSettings());
  return async (announcement) => {
    const MessageAttributes = {
      type: { DataType: 'String', StringValue: announcement.type },
      kind: { DataType: 'String', StringValue: announcement.run.kind },
    };
    await sns.send(new PublishCommand({ TopicArn, Message: asciiJson(announcement), MessageAttributes }));
  };
}
