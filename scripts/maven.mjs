// Fetches the jars of the suites that need Java. Maven keeps them in its own repository; .cache/ keeps the class path.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const cache = join(import.meta.dirname, '..', '.cache', 'maven');
const BUILD_CLASSPATH = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath';

/**
 * The class path of a pom's dependencies, for `java -cp`. Maven runs only when the pom is new or a jar has gone.
 * @param {string} pom The path of a pom.xml.
 * @returns {string}
 */
export function mavenClasspath(pom) {
  const file = join(cache, `${createHash('sha256').update(readFileSync(pom)).digest('hex').slice(0, 16)}.classpath`);
  const read = () => readFileSync(file, 'utf8').trim();
  if (!existsSync(file) || !read().split(delimiter).every(existsSync)) resolve(pom, file);
  return read();
}

function resolve(pom, file) {
  console.error(`Fetching the jars that ${pom} names…`);
  mkdirSync(cache, { recursive: true });
  const draft = `${file}.${process.pid}`;
  const args = ['--batch-mode', '--quiet', '--file', pom, BUILD_CLASSPATH, `-Dmdep.outputFile=${draft}`];
  const { error, status, stdout, stderr } = spawnSync('mvn', args, { encoding: 'utf8' });
  if (error) throw new Error('Could not run `mvn`. Install Maven and a JDK, version 17 or later.', { cause: error });
  if (status !== 0) throw new Error(`Maven could not fetch the jars that ${pom} names:\n${stdout}${stderr}`);
  renameSync(draft, file);
}
