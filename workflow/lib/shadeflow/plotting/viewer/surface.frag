// `vertexData.xy` is the texture coordinate. Textures are black outside the mask, so dividing by
// the filtered mask undoes the darkening at its boundary.
uniform sampler2D mask, normals, image;
uniform bool hasImage, isLit, isScale;

const float GAMMA = 2.2, AMBIENT = 0.03, GRAY = 0.65;

void main() {
  float coverage = texture(mask, vertexData.xy).r;
  vec3 color = hasImage ? texture(image, vertexData.xy).rgb / coverage : vec3(pow(GRAY, 1.0 / GAMMA));
  if (isLit) {
    vec3 normal = normalize(2.0 * texture(normals, vertexData.xy).rgb - coverage);
    color *= pow(AMBIENT + max(dot(normal, light), 0.0), 1.0 / GAMMA);
  }
  if (coverage < 0.4) discard;
  pixel = vec4(isScale ? sampleRamp(color.r) : color, 1);
}
