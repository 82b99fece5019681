/** The `blockFolder` option, which `sqsStream` and the producer client share. */
import { isS3Url } from '../../storage/port-rules.ts';
import { checkText, refuse } from '../../contract/checks.ts';

export function checkBlockFolder(owner: string, blockFolder: unknown): string {
  const what = `The blockFolder of ${owner}`;
  const folder = checkText(what, blockFolder);
  if (!isS3Url(folder) || !/^s3:\/\/[^/]/.test(folder)) refuse(what, 'a URL such as s3://bucket/blocks/', folder);
  return folder.endsWith('/') ? folder : `${folder}/`;
}
